! The third worked example of the FFSQP guide: problem 71 of Hock and Schittkowski.
module model
  implicit none
contains
  subroutine cost(n, j, x, value)
    integer, intent(in) :: n, j
    real(8), intent(in) :: x(n)
    real(8), intent(out) :: value
    value = x(1)*x(4)*sum(x(1:3)) + x(3)
  end subroutine

  subroutine cost_slope(n, j, x, slope, dummy)
    integer, intent(in) :: n, j
    real(8), intent(in) :: x(n)
    real(8), intent(out) :: slope(n)
    external dummy
    slope = [x(4)*(x(1) + sum(x(1:3))), x(1)*x(4), x(1)*x(4) + 1, x(1)*sum(x(1:3))]
  end subroutine

  subroutine limit(n, j, x, value)
    integer, intent(in) :: n, j
    real(8), intent(in) :: x(n)
    real(8), intent(out) :: value
    value = merge(25 - product(x), sum(x**2) - 40, j == 1)
  end subroutine

  subroutine limit_slope(n, j, x, slope, dummy)
    integer, intent(in) :: n, j
    real(8), intent(in) :: x(n)
    real(8), intent(out) :: slope(n)
    external dummy
    slope = merge(-product(x)/x, 2*x, j == 1)
  end subroutine
end module

program hs071
  use model
  implicit none
  real(8), parameter :: lower(4) = 1, upper(4) = 5
  real(8) :: x(4) = [1, 5, 5, 1], f(1), g(2), w(284)
  integer :: iw(33), inform
  call ffsqp(4, 1, 1, 1, 1, 1, 100, 1, 500, inform, 1d10, 1d-7, 7d-6, 0d0, lower, upper, &
             x, f, g, iw, 33, w, 284, cost, limit, cost_slope, limit_slope)
  print *, 'outputs', inform, x, f, w(1:6)
end program
