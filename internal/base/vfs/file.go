package vfs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// maxParts is the kernel's IOV_MAX.
const maxParts = 1024

type osFile struct{ *os.File }

func openFile(path string, flags int) (File, error) {
	f, err := os.OpenFile(path, os.O_RDWR|flags, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f osFile) WriteAt(parts [][]byte, offset int64) error {
	for written := 0; ; {
		for len(parts) > 0 && len(parts[0]) <= written {
			written, parts = written-len(parts[0]), parts[1:]
		}
		if len(parts) == 0 {
			return nil
		}
		parts[0] = parts[0][written:]
		err := f.call("write", func(fd int) (err error) {
			if written, err = unix.Pwritev(fd, parts[:min(len(parts), maxParts)], offset); err == nil && written == 0 {
				return io.ErrShortWrite
			}
			return err
		})
		if err != nil {
			return err
		}
		offset += int64(written)
	}
}

// call makes a system call, and holds off Close meanwhile.
func (f osFile) call(op string, do func(fd int) error) error {
	raw, err := f.SyscallConn()
	if err == nil {
		closed := raw.Control(func(fd uintptr) {
			for err = do(int(fd)); errors.Is(err, unix.EINTR); {
				err = do(int(fd))
			}
		})
		if closed != nil {
			err = closed
		}
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: f.Name(), Err: err}
	}
	return nil
}

// ErrIO is the error of a device that cannot read or write.
const ErrIO = unix.EIO

// ErrLocked means that a directory is open elsewhere.
var ErrLocked = errors.New("is in use by another process")

// Lock makes dir if it is missing, and keeps others off it until the lock is closed, or the process ends.
func Lock(dir string) (io.Closer, error) {
	if err := mkdirAll(For(dir), dir); err != nil {
		return nil, err
	}
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	err = osFile{f}.call("lock", func(fd int) error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) })
	if errors.Is(err, unix.EWOULDBLOCK) {
		err = fmt.Errorf("%s %w", dir, ErrLocked)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return dirLock{f}, nil
}

type dirLock struct{ dir *os.File }

// Close unlocks first, since a child process that is just starting shares the descriptor.
func (l dirLock) Close() error {
	err := osFile{l.dir}.call("unlock", func(fd int) error { return unix.Flock(fd, unix.LOCK_UN) })
	return errors.Join(err, l.dir.Close())
}
