package testnet

import "syscall"

// childAttributes also ends the child with its parent, should that get no chance to clean up.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
