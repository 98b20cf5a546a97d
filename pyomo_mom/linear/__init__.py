"""The linear relaxation of a problem, and its solution by HiGHS."""
