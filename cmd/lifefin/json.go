package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"unicode/utf16"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

func addJSONFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "Print the result as JSON")
}

// report prints a result as JSON if that was asked for, and otherwise the text.
func report[T any](out io.Writer, asJSON bool, result T, text string) error {
	if asJSON {
		return printJSON(out, result)
	}
	_, err := io.WriteString(out, text)
	return err
}

func printJSON[T any](out io.Writer, value T) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "%s\n", escapeControls(text))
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
