package manager

import (
	"bytes"
	"encoding/json"
	"sync/atomic"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
)

// decoded holds the records of some directories beside what they decode to,
// because every path passes the same few. An entry counts only for the very
// bytes that it has, so it cannot be stale, and all stores can share it.
var decoded [1024]atomic.Pointer[decodedNode]

type decodedNode struct {
	value []byte
	node  node
}

func remember(value []byte, n node) {
	if n.Mode.IsDir() {
		decoded[n.ID%uint64(len(decoded))].Store(&decodedNode{value, n})
	}
}

// getNode returns a node, whose slices and pointers must be replaced, not changed.
func getNode(r meta.Reader, id uint64) (node, error) {
	key := nodeKey(id)
	value, found, err := r.Get(key)
	if err == nil && !found {
		err = errs.NotExist
	}
	if err != nil {
		return node{ID: id}, err
	}
	if known := decoded[id%uint64(len(decoded))].Load(); known != nil && known.node.ID == id && bytes.Equal(known.value, value) {
		return known.node, nil
	}
	n, err := meta.DecodeJSON[node](key, value)
	if n.ID = id; err == nil {
		remember(value, n)
	}
	return n, err
}

func putNode(txn meta.Txn, n node) error {
	value, err := json.Marshal(n)
	if err == nil {
		txn.Put(nodeKey(n.ID), value)
		remember(value, n)
	}
	return err
}
