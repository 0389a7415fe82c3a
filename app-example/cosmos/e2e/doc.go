// Package e2e tests the example chain behind Lifefin, as real processes on loopback. `make test-cosmos`
// builds what it needs, and runs it.
package e2e
