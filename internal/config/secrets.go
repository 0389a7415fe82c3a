package config

import "crypto/ed25519"

// SecretFiles lists the files that only their owner should read. A home need not have them all.
func (c *Config) SecretFiles() []string {
	return []string{c.path(c.signerKeyFile), c.path(c.nodeKeyFile), c.path(coinSecretFile)}
}

// LoadValidatorKey reads the validator's public key. Unlike LoadSigner, it needs no signing state.
func (c *Config) LoadValidatorKey() (ed25519.PublicKey, error) {
	key, err := readKey(c.path(c.signerKeyFile))
	if err != nil {
		return nil, err
	}
	return key.Public().(ed25519.PublicKey), nil
}
