package cluster

import "syscall"

// childAttributes leaves Ctrl-C to the parent, and ends the child with it, should it get no chance to clean up.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
