! A solve within a solve. The inner one finds d(a), the least of (y - a)^2 for y <= 1. The outer one
! minimises d(a) + (a - 3)^2, which is 2 at a = 2. Each outer value also makes an inner run that
! stops itself with nstop, which must not stop the outer one.
module levels
  implicit none
  real(8) :: a
  logical :: impatient
  integer :: nstop, failures = 0
  common /fsqpst/ nstop
  external grobfd, grcnfd
contains
  recursive subroutine minimise(obj, upper, x, f)
    external obj
    real(8) :: upper, x(1), f(1), g(1), w(1)
    integer :: iw(1), inform
    x = 0
    call fsqpd(1, 1, 0, 0, 0, 0, 100, 0, 100, inform, 1d10, 1d-6, 0d0, 0d0, [-1d10], [upper], &
               x, f, g, iw, 1, w, 1, obj, obj, grobfd, grcnfd)
    if (inform /= 0) failures = failures + 1
  end subroutine

  subroutine inner(n, j, y, value)
    integer :: n, j
    real(8) :: y(n), value
    value = (y(1) - a)**2
    if (impatient) nstop = 0
  end subroutine

  subroutine outer(n, j, x, value)
    integer :: n, j
    real(8) :: x(n), value, y(1), d(1)
    a = x(1)
    impatient = .false.
    call minimise(inner, 1d0, y, d)
    value = d(1) + (a - 3)**2
    impatient = .true.
    call minimise(inner, 1d0, y, d)
  end subroutine
end module

program nested
  use levels
  real(8) :: x(1), f(1)
  call minimise(outer, 1d10, x, f)
  print *, 'result', x, f, failures, nstop
end program
