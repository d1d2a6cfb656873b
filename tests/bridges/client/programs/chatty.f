C     It prints before, during and after a solve with a log, and then
C     makes a wrong call. An argument names a file to open as unit 6.
      PROGRAM CHATTY
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION X(1), BL(1), BU(1), F(1), G(1), IW(1), W(1)
      CHARACTER*80 NAME
      EXTERNAL OBJ, GROBFD, GRCNFD
      DATA X /3D0/, BL /-9D0/, BU /9D0/
      CALL GETARG(1, NAME)
      IF (NAME.NE.' ') OPEN (6, FILE=NAME)
      DO 10 MODE = 100, 900, 800
         WRITE (6,*) 'before'
         CALL FFSQP(1, 1, 0, 0, 0, 0, MODE, 2, 99, INFORM, 1D10, 1D-6,
     &    0D0, 0D0, BL, BU, X, F, G, IW, 1, W, 1, OBJ, OBJ, GROBFD,
     &    GRCNFD)
         WRITE (6,*) 'after'
   10 CONTINUE
      END

      SUBROUTINE OBJ(N, J, X, V)
      DOUBLE PRECISION X(N), V
      V = COSH(X(1))
      WRITE (6,*) 'during'
      END
