package storage

import (
	"syscall"

	"go.etcd.io/bbolt"
)

// forgetPages takes the pages that have been read out of the process's resident memory. The
// kernel keeps them cached. bbolt does not move its mapping during a transaction.
func forgetPages(tx *bbolt.Tx) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, tx.DB().Info().Data, uintptr(tx.Size()), syscall.MADV_DONTNEED) // it is only advice
}
