// Package e2e tests Lifefin from outside: real processes on loopback, beside CometBFT's stock tools.
// `make test` builds those tools.
package e2e
