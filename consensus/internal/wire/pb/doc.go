// Package pb holds the generated encodings of the engine's messages and stored records.
package pb
