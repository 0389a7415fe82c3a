// Package apicheck holds the test that keeps the exported Go API to the list in testdata/api.txt, so that
// nothing is promised by accident and no promise is broken. After a deliberate addition, run
//
//	go test ./internal/tests/apicheck -update
package apicheck
