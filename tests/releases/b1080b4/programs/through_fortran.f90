! The point of the unit disc that is nearest to (2, 1), by each of the three subroutines.
program relinked
  implicit none
  double precision :: x(2), bl(2) = -1d10, bu(2) = 1d10, f(1), g(1), w(3)
  integer :: iw(1), inform, way
  external obj, constr, gradob, grobfd, grcnfd
  do way = 1, 3
    x = 0
    if (way == 1) call ffsqp(2, 1, 1, 1, 0, 0, 100, 0, 500, inform, 1d10, 1d-8, 0d0, 0d0, &
                             bl, bu, x, f, g, iw, 1, w, 3, obj, constr, grobfd, grcnfd)
    if (way == 2) call fsqpd(2, 1, 1, 1, 0, 0, 100, 0, 500, inform, 1d10, 1d-8, 0d0, 0d0, &
                             bl, bu, x, f, g, iw, 1, w, 3, obj, constr, gradob, grcnfd)
    if (way == 3) call fsqp(110, 0, obj, constr, gradob, grcnfd, 2, 1, 1, 1, 0, 0, 500, 0d0, &
                            1d10, bl, bu, x, f, g, 1d-8, 0d0, iw, 1, w, 3, inform)
    if (inform /= 0) error stop 'not solved'
    if (any(abs(x - [2, 1]/sqrt(5d0)) > 1d-5)) error stop 'wrong x'
    if (abs(f(1) - (sqrt(5d0) - 1)**2) > 1d-6 .or. g(1) > 0) error stop 'wrong values'
    if (abs(w(3) - (sqrt(5d0) - 1)) > 1d-4) error stop 'wrong multiplier'
  end do
end

subroutine obj(nparam, j, x, value)
  double precision :: x(nparam), value
  value = (x(1) - 2)**2 + (x(2) - 1)**2
end

subroutine gradob(nparam, j, x, gradient, dummy)
  double precision :: x(nparam), gradient(nparam)
  external dummy
  gradient = 2*(x - [2, 1])
end

subroutine constr(nparam, j, x, value)
  double precision :: x(nparam), value
  value = x(1)**2 + x(2)**2 - 1
end
