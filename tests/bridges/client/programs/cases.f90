! One solve for each namelist on standard input, of
!     minimise  curve*|x - goal|^2 + tilt.x  subject to  bend(j)*|x|^2 + rows(:, j).x - ends(j)
! in two variables. After each it prints the outputs, and the extremes of x over all calls.
module problem
  implicit none
  character(5) :: entry
  integer :: n, nf, nineqn, nineq, neqn, neq, mode, iprint, miter, nwsize
  real(8) :: bigbnd, eps, epseqn, udelta, bl(2), bu(2), x(2)
  real(8) :: curve, goal(2), tilt(2), bend(3), rows(2, 3), ends(3)
  ! At call number `at` of a routine it sets nstop, or does what `act` says. With `wraps`, its
  ! gradient routine calls grobfd.
  integer :: at, calls
  character(80) :: act
  logical :: wraps
  real(8) :: least(2), most(2), objeps, objrep, glgeps
  logical :: xisnew
  integer :: nstop
  common /fsqpus/ objeps, objrep, glgeps, xisnew
  common /fsqpst/ nstop
  namelist /case/ entry, n, nf, nineqn, nineq, neqn, neq, mode, iprint, miter, nwsize, bigbnd, &
    eps, epseqn, udelta, bl, bu, x, curve, goal, tilt, bend, rows, ends, at, act, wraps, objeps
  external grobfd, grcnfd
contains
  subroutine count_call(y)
    real(8) :: y(2)
    least = min(least, y)
    most = max(most, y)
    calls = calls + 1
    if (calls /= at) return
    if (act == 'nstop') then
      nstop = 0
    else if (act == 'stop') then
      stop 3
    else
      print *, 'waiting'
      flush (6)
      read *
    end if
  end subroutine

  subroutine obj(n, j, y, value)
    integer :: n, j
    real(8) :: y(n), value
    call count_call(y)
    value = curve*sum((y - goal)**2) + dot_product(tilt, y)
  end subroutine

  subroutine constr(n, j, y, value)
    integer :: n, j
    real(8) :: y(n), value
    call count_call(y)
    value = bend(j)*sum(y**2) + dot_product(rows(:, j), y) - ends(j)
  end subroutine

  subroutine wrapper(n, j, y, slope, function)
    integer :: n, j
    real(8) :: y(n), slope(n)
    external function
    call grobfd(n, j, y, slope, function)
  end subroutine

  subroutine solve(gradob)
    external gradob
    real(8) :: f(1), g(3), w(6)
    integer :: iw(1), inform
    f = 777; g = 777; w = 777; calls = 0; least = huge(1d0); most = -huge(1d0)
    select case (entry)
    case ('FFSQP')
      call ffsqp(n, nf, nineqn, nineq, neqn, neq, mode, iprint, miter, inform, bigbnd, eps, &
                 epseqn, udelta, bl, bu, x, f, g, iw, 1, w, nwsize, obj, constr, gradob, grcnfd)
    case ('FSQPD')
      call fsqpd(n, nf, nineqn, nineq, neqn, neq, mode, iprint, miter, inform, bigbnd, eps, &
                 epseqn, udelta, bl, bu, x, f, g, iw, 1, w, nwsize, obj, constr, gradob, grcnfd)
    case default
      call fsqp(mode, iprint, obj, constr, gradob, grcnfd, n, nf, nineqn, nineq, neqn, neq, miter, &
                udelta, bigbnd, bl, bu, x, f, g, eps, epseqn, iw, 1, w, nwsize, inform)
    end select
    print *, 'outcome', inform, calls, x, f, g, w, least, most
    flush (6)
  end subroutine
end module

program cases
  use problem
  integer :: status
  do
    entry = 'FFSQP'; n = 2; nf = 1; nineqn = 0; nineq = 0; neqn = 0; neq = 0; mode = 100
    iprint = 0; miter = 500; nwsize = 6; bigbnd = 1d10; eps = 1d-7; epseqn = 1d-8; udelta = 0
    bl = -1d10; bu = 1d10; x = 0.5d0; curve = 1; goal = [2, 1]; tilt = 0; bend = 0; rows = 0
    ends = 0; at = 0; act = 'nstop'; wraps = .false.; objeps = -1
    read (*, nml=case, iostat=status)
    if (status /= 0) exit
    if (wraps) call solve(wrapper)
    if (.not. wraps) call solve(grobfd)
  end do
end program
