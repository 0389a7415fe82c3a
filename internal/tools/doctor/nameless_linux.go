package doctor

import (
	"os"

	"golang.org/x/sys/unix"
)

// namelessFile opens a file on dir's disk that never appears in dir, or returns nil.
func namelessFile(dir string) *os.File {
	file, _ := os.OpenFile(dir, os.O_WRONLY|unix.O_TMPFILE, 0o600) // not every file system can
	return file
}
