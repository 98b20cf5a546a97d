"""The speed benchmarks, one after another: python -m benchmarks

They need the extra `bench`, an idle machine, and about half an hour.
"""

from benchmarks import functions, grids, large_blocks, published, scale, sdp_solvers, stages

if __name__ == "__main__":
    sdp_solvers.main([])
    print()
    stages.main()
    print()
    scale.main([])
    print()
    functions.main([])
    print()
    large_blocks.main([])
    print()
    wrong = grids.main([])
    print()
    raise SystemExit(published.main([]) or wrong)
