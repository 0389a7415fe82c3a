package config

import (
	"errors"
	"io"
	"log/slog"
	"strings"
)

const levelNone = slog.LevelError + 4

// logLevels has the names that CometBFT and the Cosmos SDK use.
var logLevels = map[string]slog.Level{
	"trace": slog.LevelDebug, "debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn,
	"error": slog.LevelError, "fatal": slog.LevelError, "panic": slog.LevelError, "none": levelNone, "disabled": levelNone,
}

// parseLogLevel also takes CometBFT's module:level lists, of which only the entry for * applies.
func parseLogLevel(text string) (slog.Level, error) {
	level := slog.LevelInfo
	for entry := range strings.SplitSeq(text, ",") {
		module, name, listed := strings.Cut(strings.TrimSpace(entry), ":")
		if !listed {
			module, name = "*", module
		}
		l, ok := logLevels[strings.ToLower(name)]
		if !ok {
			return level, errors.New("must be debug, info, warn, error or none")
		}
		if module == "*" {
			level = l
		}
	}
	return level, nil
}

func checkLogLevel(text string) error {
	_, err := parseLogLevel(text)
	return err
}

// NewLogger returns a logger with the configured level and format.
func (c *Config) NewLogger(w io.Writer) *slog.Logger {
	level, _ := parseLogLevel(c.LogLevel) // checked when it was set
	options := &slog.HandlerOptions{Level: level}
	if c.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}
