package config

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"
	"github.com/spf13/pflag"
)

// AddFlags defines a flag for every setting. The receiver only gives the defaults that help shows.
func (c *Config) AddFlags(flags *pflag.FlagSet) {
	scratch := *c
	for _, s := range scratch.table() {
		s.addFlag(flags)
	}
}

// AddOwnFlags is like AddFlags, for the settings of lifefin.toml and the others that are named.
func (c *Config) AddOwnFlags(flags *pflag.FlagSet, others ...string) {
	scratch := *c
	for _, s := range scratch.table() {
		if s.scope != comet || slices.Contains(others, s.key) {
			s.addFlag(flags)
		}
	}
}

func (s setting) addFlag(flags *pflag.FlagSet) {
	if f := flags.VarPF(s.value, s.key, "", s.help); s.value.Type() == "bool" {
		f.NoOptDefVal = "true"
	}
}

// Load reads a home's settings. A flag beats a variable, which beats a file.
func Load(home string, environ []string, flags *pflag.FlagSet) (*Config, error) {
	if _, err := os.Stat(filepath.Join(home, "config")); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is no home, as it has no config directory: pass --home, or run `lifefin init`", home)
	}
	return LoadOrDefault(home, environ, flags)
}

// LoadOrDefault is like Load, for a home that need not exist yet.
func LoadOrDefault(home string, environ []string, flags *pflag.FlagSet) (*Config, error) {
	c := Default(home)
	for _, file := range []string{cometFile, ownFile} {
		text, err := readText(c.path(file), maxFileBytes)
		if err == nil {
			err = c.apply(file, text)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	if err := c.Override(environ, flags); err != nil {
		return nil, err
	}
	return c, nil
}

// Override applies variables, given as os.Environ does, then the flags that were set, and checks
// the result.
func (c *Config) Override(environ []string, flags *pflag.FlagSet) error {
	table := c.table()
	byVariable := make(map[string]setting)
	for _, s := range table {
		byVariable[s.variable()] = s
	}
	for _, entry := range environ {
		name, text, _ := strings.Cut(entry, "=")
		rest, ours := strings.CutPrefix(name, envPrefix)
		if s, ok := byVariable[name]; ok {
			if err := s.value.Set(text); err != nil {
				return fmt.Errorf("%s=%.100q: %w", name, text, err)
			}
		} else if ours {
			// Only a near miss is a mistake: Kubernetes sets variables named after a service.
			if near, distance := nearest(name, slices.Sorted(maps.Keys(byVariable))); distance <= min(3, len(rest)/4) {
				return fmt.Errorf("unknown variable %s; did you mean %s?", name, near)
			}
		}
	}
	for _, s := range table {
		if f := flags.Lookup(s.key); f != nil && f.Changed {
			if err := s.value.Set(f.Value.String()); err != nil {
				return fmt.Errorf("--%s: %w", s.key, err)
			}
		}
	}
	return c.validate()
}

// apply takes the settings of one of the two TOML files.
func (c *Config) apply(file string, text []byte) error {
	path := c.path(file)
	values, err := parseTOML(path, text)
	if err != nil {
		return err
	}
	table := c.table()
	for _, key := range slices.Sorted(maps.Keys(values)) {
		i := slices.IndexFunc(table, func(s setting) bool { return s.key == key })
		switch {
		case i >= 0 && table[i].file() != file:
			err = fmt.Errorf("%s belongs in %s", key, table[i].file())
		case i >= 0:
			if err = table[i].value.Set(values[key]); err != nil {
				err = fmt.Errorf("%s = %.100q: %w", key, values[key], err)
			}
		case file == cometFile:
			err = c.noteCometKey(key, values[key])
		default:
			err = unknownSetting(key, table)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	return nil
}

// parseTOML returns a file's values as text, by dotted key, so that a number may be quoted or not.
func parseTOML(path string, text []byte) (map[string]string, error) {
	var tree map[string]any
	if err := toml.Unmarshal(text, &tree); err != nil {
		if syntax, ok := errors.AsType[toml.ParseError](err); ok {
			return nil, fmt.Errorf("%s:%d:%d: %s", path, syntax.Position.Line, syntax.Position.Col, syntax.Message)
		}
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	values := make(map[string]string)
	flatten(values, "", tree)
	return values, nil
}

func flatten(values map[string]string, prefix string, tree map[string]any) {
	for key, v := range tree {
		if section, ok := v.(map[string]any); ok {
			flatten(values, prefix+key+".", section)
		} else {
			values[prefix+key] = fmt.Sprint(v)
		}
	}
}

func (c *Config) path(p string) string {
	if filepath.IsAbs(p) {
		return p
	}
	return filepath.Join(c.Home, p)
}

// DataDir returns the data directory.
func (c *Config) DataDir() string { return c.path(c.dataDir) }
