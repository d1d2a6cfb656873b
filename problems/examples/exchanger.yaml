name: exchanger
description: The cheapest two-stage heat recovery, whose model is undefined outside its constraints.
# A cold stream is warmed by two hot streams in turn, and steam supplies the rest. The area of a
# stage has no value if the temperatures cross, so `strict` keeps every evaluation short of that.
parameters:
  inlet: 30            # degrees C
  target: 210          # degrees C
  flow: 20             # kW/K, of the cold stream
  hot: [150, 220]      # degrees C
  hot_flow: [14, 11]   # kW/K
  U: [0.5, 0.4]        # kW/(m^2 K)
  area_price: 500      # a year, for the first m^2
  steam_price: 80      # a year, for each kW
  least_approach: 5    # K
variables:
  duty: {size: 2, start: 200, lower: 1}  # kW
definitions:
  cold(k): inlet + sum(duty[j] for j in 1..k)/flow
  hot_end(k): hot[k] - cold(k)
  cold_end(k): hot[k] - duty[k]/hot_flow[k] - cold(k - 1)
  area(k): duty[k]/U[k]*ln(hot_end(k)/cold_end(k))/(hot_end(k) - cold_end(k))
  steam: flow*(target - cold(2))
minimize:
  yearly_cost: sum(area_price*area(k)^0.8 for k in 1..2) + steam_price*steam
constraints:
  hot_approach: hot_end(k) >= least_approach for k in 1..2
  cold_approach: cold_end(k) >= least_approach for k in 1..2
options: {strict: true}
expected: {objective: 118086.9299}  # from IPOPT
