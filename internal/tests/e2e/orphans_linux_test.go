package e2e

import "syscall"

// childAttributes ends a child with the test, even if a timeout leaves no chance to clean up.
func childAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
