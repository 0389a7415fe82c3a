// Package floodtest floods a live node with forged messages. It has only tests, and lives here
// because forging needs the wire format.
package floodtest
