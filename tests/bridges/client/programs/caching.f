C     Gradient routines that never look at X. They use what the value
C     routines left in COMMON, and that of the objective uses what the
C     constraint left too. STALE counts the times that this was wrong.
C     The problem is X1**2 + (X2**2 - 1)**2 in a disc of radius 0.5.
C     From (0.3, 0) the published method ends at the saddle (0, 0).
      PROGRAM CACHE
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION X(2), BL(2), BU(2), F(1), G(1), IW(60), W(300)
      COMMON /LEFT/ XOBJ(2), XCON(2), BOWL, NSTALE
      EXTERNAL OBJ, CON, DOBJ, DCON
      DATA X /0.3D0, 0D0/, BL /2*-1D10/, BU /2*1D10/
      NSTALE = 0
      CALL FFSQP(2, 1, 1, 1, 0, 0, 100, 0, 200, INFORM, 1D10, 1D-8, 0D0,
     &     0D0, BL, BU, X, F, G, IW, 60, W, 300, OBJ, CON, DOBJ, DCON)
      WRITE (*,*) 'result', INFORM, F, NSTALE
      WRITE (*,*) 'x', X
      WRITE (*,*) 'left', XOBJ, XCON
      END

      SUBROUTINE OBJ(N, J, X, V)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION X(N)
      COMMON /LEFT/ XOBJ(2), XCON(2), BOWL, NSTALE
      XOBJ = X
      BOWL = X(2)**2 - 1
      V = X(1)**2 + BOWL**2
      END

      SUBROUTINE CON(N, J, X, V)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION X(N)
      COMMON /LEFT/ XOBJ(2), XCON(2), BOWL, NSTALE
      XCON = X
      V = X(1)**2 + X(2)**2 - 0.25D0
      END

      SUBROUTINE DOBJ(N, J, X, D, DUMMY)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION X(N), D(N)
      COMMON /LEFT/ XOBJ(2), XCON(2), BOWL, NSTALE
      IF (ANY(X.NE.XOBJ) .OR. ANY(X.NE.XCON)) NSTALE = NSTALE + 1
      D(1) = 2*XOBJ(1)
      D(2) = 4*BOWL*XCON(2)
      END

      SUBROUTINE DCON(N, J, X, D, DUMMY)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION X(N), D(N)
      COMMON /LEFT/ XOBJ(2), XCON(2), BOWL, NSTALE
      IF (ANY(X.NE.XCON)) NSTALE = NSTALE + 1
      D = 2*XCON
      END
