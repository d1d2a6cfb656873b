C     The first worked example of the FFSQP guide: problem 32 of Hock
C     and Schittkowski, with gradients.
      PROGRAM HS032
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION X(3), BL(3), BU(3), F(1), G(2), IW(29), W(219)
      EXTERNAL OBJ, CON, DOBJ, DCON
      DATA X /0.1D0, 0.7D0, 0.2D0/, BL /3*0D0/, BU /3*1D10/
      CALL FFSQP(3, 1, 1, 1, 0, 1, 100, 1, 500, INFORM, 1D10, 1D-8, 0.0,
     &     0D0, BL, BU, X, F, G, IW, 29, W, 219, OBJ, CON, DOBJ, DCON)
      WRITE (*,*) 'outputs', INFORM, X, F, (W(I), I=1,5)
      END

      SUBROUTINE OBJ(N, J, X, V)
      DOUBLE PRECISION X(N), V
      V = (X(1) + 3*X(2) + X(3))**2 + 4*(X(1) - X(2))**2
      END

      SUBROUTINE DOBJ(N, J, X, D, DUMMY)
      DOUBLE PRECISION X(N), D(N), DUMMY, S, T
      EXTERNAL DUMMY
      S = 2*(X(1) + 3*X(2) + X(3))
      T = 8*(X(1) - X(2))
      D(1) = S + T
      D(2) = 3*S - T
      D(3) = S
      END

      SUBROUTINE CON(N, J, X, V)
      DOUBLE PRECISION X(N), V
      IF (J.EQ.1) V = X(1)**3 - 6*X(2) - 4*X(3) + 3
      IF (J.EQ.2) V = 1 - X(1) - X(2) - X(3)
      END

      SUBROUTINE DCON(N, J, X, D, DUMMY)
      DOUBLE PRECISION X(N), D(N), DUMMY
      EXTERNAL DUMMY
      D(1) = -1
      D(2) = -1
      D(3) = -1
      IF (J.EQ.2) RETURN
      D(1) = 3*X(1)**2
      D(2) = -6
      D(3) = -4
      END
