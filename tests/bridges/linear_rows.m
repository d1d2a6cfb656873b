% Two rows that are counted as linear. One is curved, and the other is read far from the answer.
rows = {@(x, j) sumsq(x) - 1, @(x, j) 0.1 * x(1) + 0.3 * x(2) - 1e6};
costs = {@(x, j) sumsq(x - [2; -1]), @(x, j) sumsq(x / 1e6 - [20; 10])};
lower = {[-9 -9], [0 0]};
for k = 1:2
  [x, ~, g, ~, info] = fsqp (100, 0, costs{k}, rows{k}, [], [], 1, 0, 1, 0, 0, 100, 0, 1e20, ...
                             lower{k}, [1e20 1e20], (k - 1) * [1e6 1e6], 1e-8, 0);
  assert (g, rows{k}(x, 1));
  assert (info != 0 || g <= 1e-6);
  disp (info);
end
