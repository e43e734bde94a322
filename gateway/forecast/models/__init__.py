"""General regression models in numpy. Each `fit_...` takes x [row, feature], y and a weight per row.

What it returns is plain data with one method, `predict(x)`.
"""
