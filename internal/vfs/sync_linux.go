package vfs

import "golang.org/x/sys/unix"

// Sync leaves out the file's times. Other systems use [os.File.Sync], which is F_FULLFSYNC on macOS.
func (f osFile) Sync() error { return f.call("sync", unix.Fdatasync) }
