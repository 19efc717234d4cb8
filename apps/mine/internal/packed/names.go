package packed

import (
	"encoding/binary"
	"errors"
	"io"
)

// Names checks that the size bytes of file are a whole packed file, and returns
// its name table. The name of item n is at index n, and index 0 is unused.
func Names(file io.ReaderAt, size int64) ([]string, error) {
	buffer := make([]byte, BlockSize)
	read := func(index int64) (header, error) {
		n, err := file.ReadAt(buffer, index*BlockSize)
		if err != nil && !errors.Is(err, io.EOF) {
			return header{}, err
		}
		h, err := readHeader(buffer[:n])
		if err == nil && h.index != index {
			err = corrupt("a block is out of place")
		}
		return h, err
	}
	if _, err := read(0); err != nil { // an unknown version may have another block size
		return nil, err
	}
	blocks := size / BlockSize
	last, err := read(max(blocks-1, 0))
	if err != nil {
		return nil, err
	}
	if size%BlockSize != 0 || last.kind != kindLastNames || last.firstNames >= blocks {
		return nil, corrupt("it is cut short")
	}
	var table []byte
	for index := last.firstNames; index < blocks; index++ {
		h, err := read(index)
		if err != nil {
			return nil, err
		}
		if h.kind == kindBaskets {
			return nil, corrupt("baskets lie among the names")
		}
		table = append(table, buffer[headerSize:][:h.length]...)
	}
	return splitNames(table)
}

func splitNames(table []byte) ([]string, error) {
	names, text := []string{""}, string(table)
	for at := 0; at < len(table); {
		length, n := binary.Uvarint(table[at:])
		if at += n; n <= 0 || length > uint64(len(table)-at) || len(names) > MaxItems {
			return nil, corrupt("the name table cannot be read")
		}
		names = append(names, text[at:at+int(length)])
		at += int(length)
	}
	return names, nil
}
