function [x, f, g, lambda, info] = fsqp (varargin)
  % [x, f, g, lambda, info] = fsqp (mode, iprint, obj, constr, gradob, gradcn, ...
  %     nf, nineqn, nineq, neqn, neq, miter, udelta, bigbnd, bl, bu, x0, tol1, tol2)
  %
  % Minimise the largest of nf smooth objectives by feasible sequential quadratic
  % programming, subject to bl <= x <= bu and to constraints in this order:
  %
  %   j = 1 .. nineqn                  nonlinear   constr (x, j) <= 0
  %   j = nineqn+1 .. nineq            linear      constr (x, j) <= 0
  %   j = nineq+1 .. nineq+neqn        nonlinear   constr (x, j) == 0
  %   j = nineq+neqn+1 .. nineq+neq    linear      constr (x, j) == 0
  %
  % Once a feasible point is found, every iterate satisfies all of these but the
  % nonlinear equalities, which are met in the limit.
  %
  % Arguments
  %   mode     Three digits CBA; 100 is the usual choice.
  %              A  0: minimise the largest objective. 1: the largest absolute value.
  %              B  0: monotone search. 1: nonmonotone search.
  %              C  1: test the functions in the cheapest order.
  %                 2: never call obj or gradob where an inequality is violated.
  %   iprint   0 prints only errors, 1 the start and the end, 2 every iteration and
  %            3 all details. 10N + M, with M 2 or 3, prints level M at every
  %            10N-th iteration.
  %   obj      obj (x, j) is objective j. It may be [] if nf is 0.
  %   constr   constr (x, j) is constraint j. It may be [] if there are none.
  %   gradob   gradob (x, j) is the gradient of objective j, or [] for differences.
  %   gradcn   gradcn (x, j) is the gradient of constraint j, or [] for differences.
  %   nf       The number of objectives. With 0, the job is to find a feasible point.
  %   nineqn   The number of nonlinear inequalities.
  %   nineq    The number of all inequalities, linear ones included.
  %   neqn     The number of nonlinear equalities.
  %   neq      The number of all equalities, linear ones included.
  %   miter    The most iterations.
  %   udelta   The least step of a finite difference. 0 leaves it to the solver.
  %   bigbnd   A bound this large in size is infinite. It also limits the penalty on
  %            a nonlinear equality. 1e10 is usual.
  %   bl, bu   The bounds, each as long as x0.
  %   x0       The start, which need not be feasible.
  %   tol1     Stop when the SQP direction is this short. 1e-8 is usual.
  %   tol2     The total violation of nonlinear equalities to allow, if there are any.
  %
  % Each function is a handle or a name, and is given x as a column. Vectors may be
  % rows or columns. A NaN, infinite or complex value means that the function is
  % undefined there, and shortens the step. Linear constraints are read from
  % gradcn or else by unit steps. Only those steps may leave the bounds. One that
  % proves at the end not to be linear gives info 7.
  %
  % Outputs, all columns. What was never evaluated is NaN.
  %   x        The solution, or else the best point found.
  %   f        The nf objectives at x, with their signs.
  %   g        The nineq + neq constraints at x.
  %   lambda   The multipliers of the bounds (negative at a lower one, positive at an
  %            upper one), then of the constraints, then of the objectives. A single
  %            objective has none, unless A is 1.
  %   info      0  Solved.
  %             1  No point satisfies the bounds and linear constraints.
  %             2  No point was found that satisfies the nonlinear inequalities too.
  %             3  miter iterations were used.
  %             4  The search found no step. Check the gradients.
  %             5  The quadratic program for the direction d0 failed.
  %             6  The quadratic program for the direction d1 failed.
  %             7  The input is inconsistent. The cause is printed.
  %             8  Two iterates in a row were numerically equal.
  %             9  A penalty exceeded bigbnd.
  %            10  The problem appears to be unbounded.
  %            13  No point was found at which all functions are finite.
  %            14  No point was found that meets the nonlinear equalities.
  %
  % Example: the point of the unit disc that is nearest to (2, 1).
  %   obj = @(x, j) sumsq (x - [2; 1]);
  %   constr = @(x, j) sumsq (x) - 1;
  %   x = fsqp (100, 0, obj, constr, [], [], 1, 1, 1, 0, 0, 100, 0, 1e10, ...
  %             [-Inf -Inf], [Inf Inf], [0 0], 1e-8, 0)
  %
  % The solver is the command fsqp, run as a child process. It is the one named by
  % the environment variable FSQP_COMMAND, or else the one installed with this file,
  % or else the one on the PATH. With FSQP_CLASSIC set to 1, it runs the published
  % method, without the safeguards.

  if (nargin != 19)
    error ("fsqp:usage", "fsqp: expected 19 arguments, not %d; see 'help fsqp'", nargin);
  end

  [to, from, pid] = popen2 (fsqp_command (), {"octave-path", "--serve"}, true);
  unwind_protect
    for k = 1:nargin
      value = varargin{k};
      if (any (k == 3:6) && fsqp_is_function (value))
        fwrite (to, [2, k - 2, 0], "double");
      else
        fsqp_send (to, value);
      end
    end
    fflush (to);
    outputs = fsqp_answer_calls (to, from, varargin(3:6));
    [x, f, g, lambda, info] = outputs{:};
  unwind_protect_cleanup
    % The child keeps nothing, so however the run ended it can be killed at once.
    [~] = kill (pid, SIG ().KILL);
    waitpid (pid);
    fclose (to);
    fclose (from);
  end_unwind_protect
end

% The frames are described in served/frames.py. Each name below starts with fsqp_, as it
% would hide a callback that is given by the same name.

function outputs = fsqp_answer_calls (to, from, callbacks)
  outputs = {};
  while (numel (outputs) < 5)
    header = fsqp_read (from, 3);
    kind = header(1);
    tag = header(2);
    numbers = fsqp_read (from, header(3));
    if (kind <= 4)
      fsqp_send (to, feval (callbacks{kind}, numbers, tag));
      fflush (to);
    elseif (kind == 5)
      fputs (tag, char (numbers'));
      fflush (tag);
    else
      outputs{tag} = numbers;
    end
  end
end

function fsqp_send (to, value)
  if (isnumeric (value) || islogical (value))
    numbers = full (double (value(:)));
    if (iscomplex (numbers))
      numbers = merge (imag (numbers) == 0, real (numbers), NaN);
    end
    fwrite (to, [1; rows(value); numel(numbers); numbers], "double");
  elseif (isempty (value))
    fwrite (to, [1, 0, 0], "double");
  else
    name = double (class (value));
    fwrite (to, [3, 0, numel(name), name], "double");
  end
end

function numbers = fsqp_read (from, count)
  numbers = zeros (0, 1);
  if (count > 0)
    numbers = fread (from, count, "double");
  end
  if (numel (numbers) < count)
    error ("fsqp:engine", "fsqp: the solver's process ended without an answer");
  end
end

function answer = fsqp_is_function (value)
  answer = is_function_handle (value) || isa (value, "inline") ...
           || (ischar (value) && rows (value) == 1 && ! isempty (value));
end

function command = fsqp_command ()
  % This file is in PREFIX/lib/pythonX.Y/site-packages/fsqp_cli/bridges/octave.
  prefix = fullfile (fileparts (mfilename ("fullpath")), repmat ({".."}, 1, 6){:});
  installed = canonicalize_file_name (fullfile (prefix, "bin", "fsqp"));
  names = {getenv("FSQP_COMMAND"), installed, "fsqp"};
  name = names{find (! cellfun (@isempty, names), 1)};
  command = file_in_path (getenv ("PATH"), name);
  if (isempty (command))
    error ("fsqp:engine", ["fsqp: cannot find the command '%s'; put it on the PATH, or give ", ...
                           "its full name with setenv (\"FSQP_COMMAND\", ...)"], name);
  end
end
