! For relinked.py. It finds the point of the unit ball that is nearest to a goal, by finite
! differences, and prints the seconds and the calls of each solve. Arguments: n, and how many solves.
module ball
  implicit none
  real(8), allocatable :: goal(:)
  integer :: calls
contains
  subroutine distance(n, j, x, value)
    integer :: n, j
    real(8) :: x(n), value
    calls = calls + 1
    value = sum((x - goal)**2)
  end subroutine

  subroutine radius(n, j, x, value)
    integer :: n, j
    real(8) :: x(n), value
    calls = calls + 1
    value = sum(x**2) - 1
  end subroutine
end module

program relinked
  use ball
  implicit none
  external grobfd, grcnfd
  real(8), allocatable :: x(:), bound(:), w(:)
  real(8) :: f(1), g(1)
  integer :: n, solves, k, inform, iw(1)
  integer(8) :: began, ended, rate
  character(20) :: word
  call get_command_argument(1, word)
  read (word, *) n
  call get_command_argument(2, word)
  read (word, *) solves
  goal = [(1 + dble(k)/(n - 1), k=0, n - 1)]
  allocate (x(n), bound(n), w(n + 1))
  bound = 1d10
  do k = 1, solves
    x = 0
    calls = 0
    call system_clock(began, rate)
    call ffsqp(n, 1, 1, 1, 0, 0, 100, 0, 500, inform, 1d10, 1d-6, 0d0, 0d0, -bound, bound, &
               x, f, g, iw, 1, w, n + 1, distance, radius, grobfd, grcnfd)
    call system_clock(ended)
    if (inform /= 0) error stop 'not solved'
    print *, dble(ended - began)/rate, calls
  end do
end program
