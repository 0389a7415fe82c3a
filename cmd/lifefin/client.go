package main

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/tools/client"
)

const (
	// callTimeout exceeds the node's own, so that the node gets to name the cause.
	callTimeout   = 35 * time.Second
	maxStdinBytes = 16 << 20
)

// clientFlags are shared by the commands that call a running node.
type clientFlags struct {
	node string
	json bool
}

func (f *clientFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.node, "node", "http://127.0.0.1:26680", "The node's REST `address`")
	cmd.Flags().BoolVar(&f.json, "json", false, "Print the node's answer as JSON")
}

// fail returns err, after printing it as JSON if that was asked for and the node sent it.
func (f *clientFlags) fail(out io.Writer, err error) error {
	if refusal, ok := errors.AsType[*client.Error](err); ok && f.json {
		return errors.Join(err, printMessage(out, refusal.Detail))
	}
	return err
}

// inputFlags say how an argument spells its bytes.
type inputFlags struct{ hex, base64 bool }

func (f *inputFlags) register(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.hex, "hex", false, "The argument is hex")
	cmd.Flags().BoolVar(&f.base64, "base64", false, "The argument is base64")
	cmd.MarkFlagsMutuallyExclusive("hex", "base64")
}

// read decodes an argument, or standard input if the argument is "-".
func (f *inputFlags) read(arg string, stdin io.Reader) ([]byte, error) {
	if arg == "-" {
		data, err := io.ReadAll(io.LimitReader(stdin, maxStdinBytes+1))
		if err != nil {
			return nil, fmt.Errorf("reading standard input: %w", err)
		}
		if len(data) > maxStdinBytes {
			return nil, badUsagef("standard input is too large: the limit is %d bytes", maxStdinBytes)
		}
		arg = string(data)
	}
	digits := strings.Join(strings.Fields(arg), "")
	switch {
	case f.hex:
		data, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(digits), "0x"))
		if err != nil {
			return nil, badUsagef("the argument is not hex: %w", err)
		}
		return data, nil
	case f.base64:
		data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(digits, "="))
		if err != nil {
			return nil, badUsagef("the argument is not base64: %w", err)
		}
		return data, nil
	}
	return []byte(arg), nil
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

func (f *fields) print(out io.Writer) error {
	columns := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, field := range *f {
		if _, err := fmt.Fprintf(columns, "%s\t%s\n", field[0], field[1]); err != nil {
			return err
		}
	}
	return columns.Flush()
}

// showBytes gives text as text, and anything else as hex.
func showBytes(data []byte) string {
	if client.IsPrintable(string(data)) {
		return string(data)
	}
	return fmt.Sprintf("0x%X", data)
}

// appFailure describes an app's error code.
func appFailure(code uint32, codespace, log string) string {
	text := fmt.Sprintf("code %d", code)
	if codespace != "" {
		text += " in codespace " + client.Printable(codespace)
	}
	if log != "" {
		text += ": " + client.Printable(log)
	}
	return text
}
