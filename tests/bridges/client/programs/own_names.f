C     It has its own FSQP, which wraps FFSQP, and its own BLOCK DATA for
C     both COMMON blocks. It calls the solver from within a PRINT, and
C     GROBFD outside any solve.
      PROGRAM OWN
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION D(1)
      LOGICAL XISNEW
      COMMON /FSQPUS/ OBJEPS, OBJREP, GLGEPS, XISNEW
      EXTERNAL OBJ
      PRINT *, 'limits', OBJEPS, OBJREP, GLGEPS, MERGE(1, 0, XISNEW)
      CALL GROBFD(1, 1, 5D0, D, OBJ)
      PRINT *, 'slope', D
      PRINT *, 'best', FSQP(0D0)
      END

      BLOCK DATA
      DOUBLE PRECISION OBJEPS, OBJREP, GLGEPS
      LOGICAL XISNEW
      COMMON /FSQPUS/ OBJEPS, OBJREP, GLGEPS, XISNEW
      COMMON /FSQPST/ NSTOP
      DATA GLGEPS /1D-9/, NSTOP /1/
      END

      DOUBLE PRECISION FUNCTION FSQP(START)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      EXTERNAL OBJ, GROBFD
      X = START
      CALL FFSQP(1, 1, 0, 0, 0, 0, 100, 0, 99, INFORM, 1D10, 1D-6, 0D0,
     &     0D0, -9D0, 9D0, X, F, G, IW, 1, W, 1, OBJ, OBJ, GROBFD, OBJ)
      FSQP = X
      END

      SUBROUTINE OBJ(N, J, X, V)
      DOUBLE PRECISION X(N), V
      V = (X(1) - 2)**2
      END
