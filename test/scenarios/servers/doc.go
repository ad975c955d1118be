// Package servers tests Potluck in front of real nginx, Apache and rclone. The tests need Linux.
package servers
