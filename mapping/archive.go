package mapping

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"
)

// A backup is a gzip stream, whose checksum covers all of it, of a line of text and
// then entries. An entry is a key and its data, each led by its length as a varint.
const (
	archiveFormat   = 1
	archiveHeading  = "cdmigw backup %d %d\n"
	maxArchiveEntry = 1 << 30
)

type archiveWriter struct{ *gzip.Writer }

func newArchiveWriter(w io.Writer, taken time.Time) (archiveWriter, error) {
	zipper, _ := gzip.NewWriterLevel(w, gzip.BestSpeed)
	_, err := fmt.Fprintf(zipper, archiveHeading, archiveFormat, taken.Unix())
	return archiveWriter{zipper}, err
}

func (a archiveWriter) emit(key string, data []byte) error {
	lead := append(binary.AppendUvarint(nil, uint64(len(key))), key...)
	_, err := a.Write(binary.AppendUvarint(lead, uint64(len(data))))
	if err == nil {
		_, err = a.Write(data)
	}
	return err
}

// readArchive visits each entry, and returns when the backup was taken. Only its
// success shows that what it visited was undamaged.
func readArchive(r io.Reader, visit func(key string, data []byte) error) (time.Time, error) {
	var format, taken int64
	unzipper, err := gzip.NewReader(r)
	var in *bufio.Reader
	if err == nil {
		in = bufio.NewReader(unzipper)
		_, err = fmt.Fscanf(in, archiveHeading, &format, &taken)
	}
	if err != nil {
		return time.Time{}, errors.New("the file is not a cdmigw backup")
	}
	if format > archiveFormat {
		return time.Time{}, fmt.Errorf("the backup has format %d, and this cdmigw reads formats up to %d; use a newer cdmigw", format, archiveFormat)
	}
	for {
		if _, err := in.Peek(1); errors.Is(err, io.EOF) {
			return time.Unix(taken, 0), nil
		}
		key, keyErr := readField(in)
		data, dataErr := readField(in)
		if err := cmp.Or(keyErr, dataErr); err != nil {
			return time.Time{}, fmt.Errorf("the backup is damaged or cut short: %w", err)
		}
		if err := visit(string(key), data); err != nil {
			return time.Time{}, err
		}
	}
}

func readField(in *bufio.Reader) ([]byte, error) {
	size, err := binary.ReadUvarint(in)
	if err != nil {
		return nil, err
	}
	// Memory follows what is there, not what a damaged length says.
	field, err := io.ReadAll(io.LimitReader(in, int64(min(size, maxArchiveEntry))))
	if err == nil && uint64(len(field)) != size {
		err = io.ErrUnexpectedEOF
	}
	return field, err
}

// CheckBackup reads a whole backup, and returns when it was taken.
func CheckBackup(r io.Reader) (time.Time, error) {
	return readArchive(r, func(string, []byte) error { return nil })
}
