"""Reads SQL dumps from mariadb-dump, mysqldump and HeidiSQL. They are parsed, never executed."""
