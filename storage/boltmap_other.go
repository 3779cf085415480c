//go:build !linux

package storage

import "go.etcd.io/bbolt"

func forgetPages(*bbolt.Tx) {}
