package vfs

import "golang.org/x/sys/unix"

// Sync leaves out the file's times. Other systems use [os.File.Sync], which is F_FULLFSYNC on macOS.
func (f osFile) Sync() error { return f.call("sync", unix.Fdatasync) }

func (f osFile) evict(length int64) {
	_ = f.call("fadvise", func(fd int) error { return unix.Fadvise(fd, 0, length, unix.FADV_DONTNEED) })
}
