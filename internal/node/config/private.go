package config

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
)

// SecretFiles lists the files that only their owner should read. A home need not have them all.
func (c *Config) SecretFiles() []string {
	return []string{c.path(c.signerKeyFile), c.path(c.nodeKeyFile), c.path(coinSecretFile)}
}

// ProtectKeys makes the home's secret files private to their owner, or fails if one stays open to all.
func (c *Config) ProtectKeys(log *slog.Logger) error {
	for _, file := range c.SecretFiles() {
		if err := protect(file, os.Chmod, log); err != nil {
			return err
		}
	}
	return nil
}

func protect(path string, chmod func(string, fs.FileMode) error, log *slog.Logger) error {
	const group, others = 0o070, 0o007
	before, err := os.Stat(path)
	if err != nil || !before.Mode().IsRegular() || before.Mode()&(group|others) == 0 {
		return nil //nolint:nilerr // whoever reads the file says what is wrong with it
	}
	mode := fmt.Sprintf("%04o", before.Mode().Perm())
	cause := chmod(path, before.Mode().Perm()&^(group|others))
	// Some file systems take the call and keep the mode.
	after, err := os.Stat(path)
	switch {
	case err != nil:
		return err
	case after.Mode()&(group|others) == 0:
		log.Warn("other users had access to this key file, so it is now private to its owner", "file", path, "mode_was", mode)
	case after.Mode()&others == 0:
		// A mounted secret belongs to root, and the node reads it through its group.
		log.Warn("this key file is open to its group, and its mode cannot be changed", "file", path, "mode", mode)
	default:
		if cause == nil {
			cause = errors.New("the file system keeps the mode")
		}
		return fmt.Errorf("%s is open to all users (mode %s), and cannot be made private (%w): run `chmod 600 %[1]s` as its owner, "+
			"or mount it with no access for others (in Kubernetes, defaultMode: 0440)", path, mode, cause)
	}
	return nil
}
