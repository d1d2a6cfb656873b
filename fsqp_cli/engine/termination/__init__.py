"""Is the end point a minimum, and if not, why did the run stop?"""
