package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/nasd/nasd/sio"
)

// knownFile is a file in a cluster whose contents an experiment can check.
type knownFile struct {
	cluster string
	client  *sio.Client
	data    []byte
}

const knownPath = "/known"

func randomBytes(size int64) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	return data
}

// knownFile starts a cluster, and stores size random bytes in it.
func (l *lab) knownFile(ctx context.Context, drives int, size int64) (k knownFile, err error) {
	if k.cluster, err = l.cluster(ctx, drives); err != nil {
		return k, err
	}
	if k.client, err = sio.Connect(ctx, k.cluster); err != nil {
		return k, err
	}
	l.cleanup(k.client.Close)
	f, err := k.client.Open(ctx, knownPath, sio.Options{Create: true})
	if err != nil {
		return k, err
	}
	k.data = randomBytes(size)
	_, err = f.WriteAtContext(ctx, k.data, 0)
	return k, errors.Join(err, f.Close())
}

// readEach reads the pieces of a list with one call for each, and checks them.
func (k knownFile) readEach(ctx context.Context, f *sio.File, list ...sio.Range) error {
	var buffer []byte
	for _, r := range list {
		if int64(len(buffer)) != r.Size {
			buffer = make([]byte, r.Size)
		}
		for i := range r.Count {
			offset := r.Offset + i*r.Stride
			if _, err := f.ReadAtContext(ctx, buffer, offset); err != nil {
				return err
			}
			if err := k.check(buffer, offset); err != nil {
				return err
			}
		}
	}
	return nil
}

func (k knownFile) check(piece []byte, offset int64) error {
	if !bytes.HasPrefix(k.data[offset:], piece) {
		return fmt.Errorf("the %d bytes at %d are wrong", len(piece), offset)
	}
	return nil
}
