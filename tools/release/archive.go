package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"errors"
	"io/fs"
	"time"

	"github.com/klauspost/compress/gzip"
)

func inFolder(folder string, files []file) (moved []file) {
	for _, f := range files {
		moved = append(moved, file{folder + "/" + f.name, f.mode, f.data})
	}
	return moved
}

// tarOf lists each folder before its files, which dpkg needs.
func tarOf(files []file, stamp time.Time) (_ []byte, err error) {
	var packed bytes.Buffer
	compressor := gzip.NewWriter(&packed)
	archive, listed := tar.NewWriter(compressor), map[string]bool{}
	add := func(name string, mode int64, data []byte) {
		headerErr := archive.WriteHeader(&tar.Header{
			Name: name, Mode: mode, Size: int64(len(data)), ModTime: stamp, Uname: "root", Gname: "root", Format: tar.FormatGNU,
		})
		_, dataErr := archive.Write(data)
		err = errors.Join(err, headerErr, dataErr)
	}
	for _, f := range files {
		for i, r := range f.name {
			if folder := f.name[:i+1]; r == '/' && !listed[folder] {
				listed[folder] = true
				add(folder, 0o755, nil)
			}
		}
		add(f.name, f.mode, f.data)
	}
	err = errors.Join(err, archive.Close(), compressor.Close())
	return packed.Bytes(), err
}

func zipOf(files []file, stamp time.Time) ([]byte, error) {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	for _, f := range files {
		header := &zip.FileHeader{Name: f.name, Method: zip.Deflate, Modified: stamp}
		header.SetMode(fs.FileMode(f.mode))
		entry, err := archive.CreateHeader(header)
		if err == nil {
			_, err = entry.Write(f.data)
		}
		if err != nil {
			return nil, err
		}
	}
	err := archive.Close()
	return packed.Bytes(), err
}
