% The guide's three worked examples. Each prints its outputs as one line of JSON.
1;

function show (name, x, f, g, lambda, info)
  text = @(v) ["[", strjoin(arrayfun (@(e) sprintf ("%.17g", e), v', "UniformOutput", false), ","), "]"];
  printf ("[\"%s\", %s, %s, %s, %d]\n", name, text (x), text (f), text (lambda), info);
end

% hs032, with its functions given by name and its vectors as rows.
function f = obj (x, j)
  f = (x(1) + 3 * x(2) + x(3))^2 + 4 * (x(1) - x(2))^2;
end

function g = constr (x, j)
  g = [x(1)^3 - 6 * x(2) - 4 * x(3) + 3, 1 - sum(x)](j);
end

function gradient = gradob (x, j)
  gradient = 2 * ([1 3 1] * x) * [1 3 1] + 8 * (x(1) - x(2)) * [1 -1 0];
end

function gradient = gradcn (x, j)
  gradient = [3 * x(1)^2, -6, -4; -1, -1, -1](j, :);
end

[out{1:5}] = fsqp (100, 0, "obj", "constr", "gradob", "gradcn", 1, 1, 1, 0, 1, 500, 0, 1e10, ...
                   [0 0 0], [1e10 1e10 1e10], [0.1 0.7 0.2], 1e-8, 0);
show ("hs032", out{:});

% mad6, with finite differences.
u = sind (8.5 + 0.5 * (1:163));
lobe = @(x, j) 1/15 + 2/15 * (sum (cos (2 * pi * x * u(j))) + cos (7 * pi * u(j)));
spacing = @(x, j) 0.425 - diff ([0; x; 3.5])(j);
[out{1:5}] = fsqp (111, 0, lobe, spacing, [], "", 163, 0, 7, 0, 0, 500, 0, 1e10, ...
                   -Inf (6, 1), Inf (6, 1), 0.5:0.5:3, 1e-8, 0);
show ("mad6", out{:});

% hs071, with handles and columns.
cost = @(x, j) x(1) * x(4) * sum (x(1:3)) + x(3);
slope = @(x, j) [x(4) * (x(1) + sum(x(1:3))); x(1) * x(4); x(1) * x(4) + 1; x(1) * sum(x(1:3))];
limits = @(x, j) [25 - prod(x), sumsq(x) - 40](j);
normals = @(x, j) [-prod(x) ./ x, 2 * x](:, j);
[out{1:5}] = fsqp (100, 0, cost, limits, slope, normals, 1, 1, 1, 1, 1, 500, 0, 1e10, ...
                   ones (4, 1), 5 * ones (4, 1), [1; 5; 5; 1], 1e-7, 7e-6);
show ("hs071", out{:});
