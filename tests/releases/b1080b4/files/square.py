"""A supplied program, which notes where it is called, and fails beyond 1."""

x = float(input())
with open("calls.txt", "a", encoding="utf-8") as calls:
    print("square", x, file=calls)
if abs(x) > 1:
    raise SystemExit("out of range")
print("converged")
print(f"{x * x:.16E}".replace("E", "D"))
