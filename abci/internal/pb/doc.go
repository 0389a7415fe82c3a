// Package pb holds the messages that package abci stores and sends.
package pb
