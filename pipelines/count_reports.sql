-- Counts devices' reports in a warehouse, for `streamldp aggregate --count n`. It runs as it stands
-- on DuckDB and Spark, given a table or view named reports.
--
-- 3600 is the windows' length in seconds, or any length that their edges are multiples of. Times
-- are rounded down, so those in a window all stay in it.
SELECT format, protocol, start AS time, key, z, count(*) AS n
FROM (
    SELECT format, protocol, CAST(floor(time / 3600) * 3600 AS BIGINT) AS start, key, z
    FROM reports
) AS rounded
GROUP BY format, protocol, start, key, z
