// Package installtest installs Lifefin in the ways that users do, and runs it on its default ports.
// It has only tests, which `make test-install` runs.
package installtest
