from tris_bench.cli import main

main()
