package main

import "github.com/lifefin/lifefin/internal/tune"

func tuneCollector() { tune.Process() }
