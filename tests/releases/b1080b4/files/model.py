"""A supplied function, which notes where it is called."""


def offset(x, y):
    with open("calls.txt", "a", encoding="utf-8") as calls:
        print("offset", x, y, file=calls)
    return x - 2, y - 1
