package main

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// terminal says what an output can do. Its zero value is a pipe or a file.
type terminal struct {
	redraws, colours bool
	// width is 0 if it is not known.
	width int
}

type colour string

const red, green, yellow colour = "31", "32", "33"

func terminalOf(out io.Writer) terminal {
	file, ok := out.(*os.File)
	if !ok {
		return terminal{}
	}
	size, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ)
	if err != nil || os.Getenv("TERM") == "dumb" {
		return terminal{}
	}
	return terminal{redraws: true, colours: os.Getenv("NO_COLOR") == "", width: int(size.Col)}
}

func (t terminal) paint(c colour, text string) string {
	if !t.colours {
		return text
	}
	return "\x1b[" + string(c) + "m" + text + "\x1b[0m"
}
