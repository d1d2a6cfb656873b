C     The second worked example of the FFSQP guide: the spacing of an
C     antenna array for the lowest side lobes, by finite differences.
      PROGRAM MAD6
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION X(6), BL(6), BU(6), F(163), G(7), IW(1029), W(7693)
      EXTERNAL SIDE, GAPS, GROBFD, GRCNFD
      DATA X /0.5D0, 1D0, 1.5D0, 2D0, 2.5D0, 3D0/
      DATA BL /6*-1D10/, BU /6*1D10/
      CALL FFSQP(6, 163, 0, 7, 0, 0, 111, 1, 500, INFORM, 1D10, 1D-8,
     &     0D0, 0D0, BL, BU, X, F, G, IW, 1029, W, 7693, SIDE, GAPS,
     &     GROBFD, GRCNFD)
      WRITE (*,*) 'outputs', INFORM, X, MAXVAL(ABS(F))
      END

      SUBROUTINE SIDE(N, J, X, V)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION X(N)
      PI = 4*ATAN(1D0)
      U = SIN(PI/180*(8.5D0 + 0.5D0*J))
      V = 0
      DO 10 I = 1, N
         V = V + COS(2*PI*X(I)*U)
   10 CONTINUE
      V = 1D0/15 + 2D0/15*(V + COS(7*PI*U))
      END

      SUBROUTINE GAPS(N, J, X, V)
      DOUBLE PRECISION X(N), V
      V = 0.425D0
      IF (J.GT.1) V = V + X(J-1)
      IF (J.LE.N) V = V - X(J)
      IF (J.GT.N) V = V - 3.5D0
      END
