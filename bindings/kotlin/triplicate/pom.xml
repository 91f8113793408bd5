<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>triplicate</groupId>
    <artifactId>triplicate-parent</artifactId>
    <version>0.1.0</version>
  </parent>
  <artifactId>triplicate</artifactId>
  <name>Triplicate for Kotlin</name>

  <dependencies>
    <dependency>
      <groupId>triplicate</groupId>
      <artifactId>triplicate-ffi</artifactId>
      <version>${project.version}</version>
    </dependency>
    <dependency>
      <groupId>org.jetbrains.kotlinx</groupId>
      <artifactId>kotlinx-serialization-json-jvm</artifactId>
      <version>${serialization.version}</version>
    </dependency>
  </dependencies>

  <build>
    <sourceDirectory>src/main/kotlin</sourceDirectory>
    <resources>
      <resource><directory>src/main/resources</directory></resource>
      <resource><directory>${triplicate.output}/native</directory></resource>
    </resources>
    <plugins>
      <plugin>
        <groupId>org.jetbrains.kotlin</groupId>
        <artifactId>kotlin-maven-plugin</artifactId>
        <configuration>
          <args>
            <arg>-Werror</arg>
            <arg>-Xexplicit-api=strict</arg>
          </args>
        </configuration>
      </plugin>
    </plugins>
  </build>
</project>
