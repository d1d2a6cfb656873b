name: diet
description: The cheapest day's food that meets some needs, from a table with a row for each food.
data: {csv: diet.csv, key: Food}
variables:
  servings: {index: Food, lower: 0, upper: Most}
minimize: Cost @ servings
constraints:
  energy: 2000 <= Energy @ servings <= 2400
  protein: Protein @ servings >= 70
  calcium: Calcium @ servings >= 900
  variety: Energy*servings <= 35% * (Energy @ servings)
  breakfast: servings["Oats"] >= 1
expected: {objective: 3.836536815}  # from SciPy (HiGHS)
