package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode/utf16"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/internal/tools/client"
)

func addJSONFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "Print the result as JSON")
}

// report prints a result as JSON if that was asked for, and otherwise the text.
func report[T any](out io.Writer, asJSON bool, result T, text string) error {
	if asJSON {
		indented, err := json.MarshalIndent(result, "", "  ")
		if err != nil {
			return err
		}
		text = string(escapeControls(indented)) + "\n"
	}
	_, err := io.WriteString(out, text)
	return err
}

// printMessage prints what the REST API sends, indented.
func printMessage(out io.Writer, message proto.Message) error {
	compact, err := messageJSON(message)
	if err != nil {
		return err
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, compact, "", "  "); err != nil {
		return err
	}
	_, err = fmt.Fprintln(out, &indented)
	return err
}

// messageJSON is what the REST API sends, on one line.
func messageJSON(message proto.Message) ([]byte, error) {
	text, err := protojson.MarshalOptions{UseProtoNames: true, EmitUnpopulated: true}.Marshal(message)
	if err != nil {
		return nil, err
	}
	// The spacing of protojson changes from build to build.
	var compact bytes.Buffer
	err = json.Compact(&compact, text)
	return escapeControls(compact.Bytes()), err
}

// escapeControls escapes what JSON allows in a string and a terminal would obey, such as U+009B.
func escapeControls(text []byte) []byte {
	var out []byte
	for _, r := range string(text) {
		if r == '\n' || strconv.IsGraphic(r) {
			out = append(out, string(r)...)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}

// fields are labelled values, to print in two columns.
type fields [][2]string

// add leaves out an empty value.
func (f *fields) add(label, value string) {
	if value != "" {
		*f = append(*f, [2]string{label, client.Printable(value)})
	}
}

func (f *fields) addf(label, format string, args ...any) { f.add(label, fmt.Sprintf(format, args...)) }

func (f fields) String() string {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, field := range f {
		_, _ = fmt.Fprintf(columns, "%s\t%s\n", field[0], field[1]) // a builder takes everything
	}
	_ = columns.Flush()
	return text.String()
}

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
