package testnet

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strings"
)

// Edits maps dotted keys to their new values, which are written in the file's own language.
type Edits map[string]string

// EditTOML changes keys that the file has, and keeps its comments.
func EditTOML(path string, edits Edits) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	lines, section, done := strings.Split(string(text), "\n"), "", map[string]bool{}
	for i, line := range lines {
		if strings.HasPrefix(line, "[") {
			section = strings.Trim(line, "[] ") + "."
		}
		name, _, _ := strings.Cut(line, " =")
		if value, ok := edits[section+name]; ok {
			lines[i], done[section+name] = name+" = "+value, true
		}
	}
	for key := range edits {
		if !done[key] {
			return fmt.Errorf("%s has no key %s", path, key)
		}
	}
	return os.WriteFile(path, []byte(strings.Join(lines, "\n")), 0o600)
}

// EditJSON changes keys that the file has.
func EditJSON(path string, edits Edits) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for key, value := range edits {
		if text, err = replace(text, strings.Split(key, "."), json.RawMessage(value)); err != nil {
			return fmt.Errorf("%s: %s: %w", path, key, err)
		}
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, text, "", "  "); err != nil {
		return err
	}
	return os.WriteFile(path, indented.Bytes(), 0o600)
}

func replace(text json.RawMessage, keys []string, value json.RawMessage) (json.RawMessage, error) {
	if len(keys) == 0 {
		return value, nil
	}
	var object map[string]json.RawMessage
	err := json.Unmarshal(text, &object)
	if err != nil {
		return nil, err
	}
	inner, ok := object[keys[0]]
	if !ok {
		return nil, fmt.Errorf("there is no key %s", keys[0])
	}
	if object[keys[0]], err = replace(inner, keys[1:], value); err != nil {
		return nil, err
	}
	return json.Marshal(object)
}

// CopyFile overwrites one file with another.
func CopyFile(to, from string) error {
	text, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, text, 0o600)
}
