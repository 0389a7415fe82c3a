//go:build !linux

package doctor

import "os"

func namelessFile(string) *os.File { return nil }
