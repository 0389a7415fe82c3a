// Package exhaustive runs the commit and closing rules on every kind of small DAG, and on random
// larger ones. It has only tests. docs/testing.md says exactly what they cover.
package exhaustive
